<?xml version="1.0" encoding="UTF-8"?>
<!-- An example for `setap job`. Relative paths start at the folder of this file. -->
<Ipf_Job_Order>
  <Ipf_Conf>
    <Processor_Name>ETAD</Processor_Name>
    <Version>01.00</Version>
    <Stdout_Log_Level>INFO</Stdout_Log_Level>
    <Stderr_Log_Level>ERROR</Stderr_Log_Level>
    <Test>false</Test>
    <Breakpoint_Enable>false</Breakpoint_Enable>
    <Processing_Station>EXAMPLE</Processing_Station>
    <Config_Files/>
    <Sensing_Time>
      <Start>20190615_054000000000</Start>
      <Stop>20190615_054027000000</Stop>
    </Sensing_Time>
    <Dynamic_Processing_Parameters>
      <Processing_Parameter>
        <Name>output.per_slice</Name>
        <Value>true</Value>
      </Processing_Parameter>
    </Dynamic_Processing_Parameters>
  </Ipf_Conf>
  <List_of_Ipf_Procs count="1">
    <Ipf_Proc>
      <Task_Name>setap</Task_Name>
      <Task_Version>01.00</Task_Version>
      <List_of_Inputs count="6">
        <Input>
          <File_Type>IW_SLC__1S</File_Type>
          <File_Name_Type>Physical</File_Name_Type>
          <List_of_File_Names count="1"><File_Name>take/slc</File_Name></List_of_File_Names>
        </Input>
        <Input>
          <File_Type>AUX_POEORB</File_Type>
          <File_Name_Type>Physical</File_Name_Type>
          <List_of_File_Names count="1"><File_Name>take/orbit</File_Name></List_of_File_Names>
        </Input>
        <Input>
          <File_Type>AUX_TRO</File_Type>
          <File_Name_Type>Physical</File_Name_Type>
          <List_of_File_Names count="1"><File_Name>take/weather</File_Name></List_of_File_Names>
        </Input>
        <Input>
          <File_Type>AUX_TEC</File_Type>
          <File_Name_Type>Physical</File_Name_Type>
          <List_of_File_Names count="1"><File_Name>take/ionex</File_Name></List_of_File_Names>
        </Input>
        <Input>
          <File_Type>AUX_DEM</File_Type>
          <File_Name_Type>Physical</File_Name_Type>
          <List_of_File_Names count="1"><File_Name>take/dem</File_Name></List_of_File_Names>
        </Input>
        <Input>
          <File_Type>AUX_GEOID</File_Type>
          <File_Name_Type>Physical</File_Name_Type>
          <List_of_File_Names count="1"><File_Name>take/geoid</File_Name></List_of_File_Names>
        </Input>
      </List_of_Inputs>
      <List_of_Outputs count="1">
        <Output mandatory="true">
          <File_Type>IW_ETA__AX</File_Type>
          <File_Name_Type>Regexp</File_Name_Type>
          <File_Name>job/S1._IW_ETA__AX.*</File_Name>
        </Output>
      </List_of_Outputs>
    </Ipf_Proc>
  </List_of_Ipf_Procs>
</Ipf_Job_Order>
